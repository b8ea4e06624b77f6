"""How nodes move. Every model and trace comes down to a `Track` of straight legs."""
