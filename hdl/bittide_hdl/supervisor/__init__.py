"""All that a node decides slowly, as a program: start-up, levelling and the network's time."""
