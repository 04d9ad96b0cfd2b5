"""A quick best fit of one frame, which decides the parts that its model needs."""
