"""What nodes and boards tell each other, in the one extra bit of each frame."""
