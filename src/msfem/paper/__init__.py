"""The method of Chamoin and Legoll as they print it. Only the workflow uses it."""
