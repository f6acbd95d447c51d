"""The price-level comparator: which resting order ranks first, and at what price it trades."""
