"""Checking a policy in your own tests: pytest examples/test_controller.py"""

from controller import chase

from magk_bench.testing import check_policy


def test_chase_is_safe_and_close_behind_gatekeeper():
    check_policy(chase, "paper", episodes=10, gatekeeper=True, max_error=6.0)
