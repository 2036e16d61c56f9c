"""Results and problems as JSON, CSV, figures and VTK files."""
