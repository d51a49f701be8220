"""The polygon mesh, its checks, generators and refinement."""
