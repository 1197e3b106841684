"""Images computed from each pixel's curve: TSR, phase, components and contrast."""
