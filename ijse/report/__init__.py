"""Tables, figures and sentences made from the results of a simulation."""
