"""Forward models, designs and noise recordings as checked arrays."""
