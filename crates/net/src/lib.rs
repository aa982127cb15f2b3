//! Everything that waits: transports, the server, the agent and process supervision.
