"""The slow work that runs in helper processes. A task's first argument is the caller's client."""
