"""Translates syntax trees into LLVM code, and links it into one binary."""
