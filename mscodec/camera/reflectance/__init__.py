"""From counts to reflectance. `meter` has the method, and the other modules have its parts."""
