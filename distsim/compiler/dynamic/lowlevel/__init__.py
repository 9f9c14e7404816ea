"""The low-level Python in which the runtime is written, and its translation into LLVM's text."""
