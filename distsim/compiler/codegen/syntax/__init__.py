"""Walks the syntax tree of one function, and writes its code.

One object does the walk. Its class is built up a topic to a file, each on the one before: `names`,
`conditions`, `loops`, `arguments`, `expressions` and `statements`. A node of the class `ast.If` is
translated by the method `visit_If`, and syntax that has no such method is refused.
"""
