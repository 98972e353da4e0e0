"""The paper's theorems, checked on the simulator against automatic differentiation."""
