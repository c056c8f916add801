"""What a receiver is built from: networks, RF chains, and the way of signals through them."""
