"""The weight of each pixel: its noise, the error of the model there, and whether it is masked."""
