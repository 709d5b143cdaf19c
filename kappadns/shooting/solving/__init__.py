"""How the shooting equations are solved: Newton's method, its preconditioner, and continuation."""
