"""The parts of a saved result, each as header entries and arrays. `storage` joins them."""
