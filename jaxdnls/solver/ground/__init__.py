"""The parts of `ground_state`: the energy, the search for its minimum, and its derivatives."""
