"""What real images need around the model: checks, intensities, a pyramid and the result."""
