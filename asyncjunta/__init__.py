"""Test whether a black box depends on at most k of its inputs."""
