"""The entry points. They unwrap labelled input, call the engine, and label the result."""
