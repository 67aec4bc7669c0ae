"""Compose's files agree with each other, and with the server."""

import re
import tomllib
import unittest

import yaml

from support import CHART, DEPLOY, mmsc_check

COMPOSE = DEPLOY / "compose"
SERVICES = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]
ROLES = ("ingress", "router", "dispatcher")


def interpolate(text: str) -> str:
    text = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text)
    return re.sub(r"\$\{\w+:\?\}", "0123456789abcdef" * 2, text)


class Compose(unittest.TestCase):
    def test_the_server_takes_the_configuration_without_a_warning(self) -> None:
        for role in ROLES:
            environment = SERVICES[role]["environment"]
            variables = {name: interpolate(value) for name, value in environment.items()}
            self.assertNotIn("warning", mmsc_check(COMPOSE, "mmsc/mmsc.toml", variables))

    def test_what_is_mounted_exists_and_ports_stay_on_loopback(self) -> None:
        for service in SERVICES.values():
            for volume in service.get("volumes", []):
                if volume.startswith("."):
                    self.assertTrue((COMPOSE / volume.split(":")[0]).exists(), volume)
            for port in service.get("ports", []):
                self.assertRegex(port, r"^127\.0\.0\.1:")

    def test_the_manual_names_every_secret(self) -> None:
        manual = (DEPLOY.parent / "docs/deployment.md").read_text()
        for name in re.findall(r"\$\{(\w+):\?\}", (COMPOSE / "compose.yaml").read_text()):
            self.assertIn(name, manual)

    def test_versions_follow_the_workspace(self) -> None:
        package = tomllib.loads((DEPLOY.parent / "Cargo.toml").read_text())["workspace"]["package"]
        chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
        self.assertEqual(chart["appVersion"], package["version"])
        self.assertEqual(SERVICES["ingress"]["image"], f"mmsc:{package['version']}")
        self.assertIn(f"FROM rust:{package['rust-version']}-", (DEPLOY / "Dockerfile").read_text())
