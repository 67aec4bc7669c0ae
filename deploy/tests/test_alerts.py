"""Every alert has its paragraph and its test."""

import re
import unittest

import yaml

from support import CHART, DEPLOY

GROUPS = yaml.safe_load((CHART / "rules/alerts.yaml").read_text())["groups"]
RULES = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}


class Alerts(unittest.TestCase):
    def test_the_runbook_has_a_paragraph_for_each_and_for_no_other(self) -> None:
        runbook = (DEPLOY.parent / "docs/runbook.md").read_text()
        paragraphs = re.findall(r"^### (\w+)\n\n[^#\n]{60,}", runbook, re.MULTILINE)
        self.assertCountEqual(paragraphs, RULES)
        for name, rule in RULES.items():
            self.assertEqual(rule["annotations"]["runbook"], f"docs/runbook.md#{name.lower()}")

    def test_each_fires_in_a_test(self) -> None:
        tests = (DEPLOY / "tests/alerts.yaml").read_text()
        self.assertEqual(set(re.findall(r'alertname="(\w+)"', tests)), set(RULES))
