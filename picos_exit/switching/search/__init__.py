"""The simulator, in floats. It proposes a sequence of events and proves nothing."""
