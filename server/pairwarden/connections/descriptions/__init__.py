"""What a seller says that its routes take and cost: in its OpenAPI document, and in its 402s. All of it is data."""
