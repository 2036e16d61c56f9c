"""What the user states: the medium, the loads, the goals, and the file that holds them."""
