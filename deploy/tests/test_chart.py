"""The chart's manifests are valid and fit together, and the server takes their configuration."""

import base64
import json
import tomllib
import unittest
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from support import CHART, Document, Refused, mmsc_check, run

VALUE_SETS = ("default", "embedded", "cluster", "production")
# Kubernetes' own schemas do not have these, so the tests look at them.
CUSTOM_KINDS = ("PrometheusRule", "ScaledObject", "ServiceMonitor")


@cache
def render(values: str, *settings: str) -> list[Document]:
    files = [] if values == "default" else ["--values", str(CHART / f"ci/{values}-values.yaml")]
    changes = [f"--set={setting}" for setting in settings]
    text = run("helm", "template", "north", CHART, "--namespace", "mms", *files, *changes)
    return [document for document in yaml.safe_load_all(text) if document]


def of_kind(documents: list[Document], kind: str) -> dict[str, Document]:
    """By name, without that of the release."""
    found = (document for document in documents if document["kind"] == kind)
    return {one["metadata"]["name"].removeprefix("north-mmsc").lstrip("-"): one for one in found}


def config_text(documents: list[Document]) -> str:
    return str(of_kind(documents, "ConfigMap")[""]["data"]["mmsc.toml"])


def selected(documents: list[Document], selector: dict[str, str]) -> dict[str, Document]:
    """The containers of the Deployments whose pods match."""
    deployments = of_kind(documents, "Deployment")
    pods = {role: deployment["spec"]["template"] for role, deployment in deployments.items()}
    return {
        role: pod["spec"]["containers"][0]
        for role, pod in pods.items()
        if selector.items() <= pod["metadata"]["labels"].items()
    }


def write_secrets(documents: list[Document], folder: Path) -> None:
    """The chart's own Secret, or else those that the production values expect."""
    folder.mkdir()
    if secret := of_kind(documents, "Secret").get(""):
        for name, value in secret["data"].items():
            (folder / name).write_bytes(base64.b64decode(value))
        return
    for name in ("server-secret", "kafka-password", "s3-key", "acme-password"):
        (folder / name).write_text("0123456789abcdef")
    (folder / "postgres-url").write_text("postgres://mmsc@postgres.example.net/mmsc")
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=mms.example"
    run("openssl", *request.split(), "-keyout", "server.key", "-out", "server.pem", folder=folder)


class EveryValueSet(unittest.TestCase):
    def test_all_files_of_values_are_covered(self) -> None:
        names = [path.name.removesuffix("-values.yaml") for path in (CHART / "ci").iterdir()]
        self.assertCountEqual(["default", *names], VALUE_SETS)

    def test_manifests_are_strictly_valid(self) -> None:
        documents = [one for values in VALUE_SETS for one in render(values)]
        documents = [one for one in documents if one["kind"] not in CUSTOM_KINDS]
        with TemporaryDirectory() as folder:
            path = Path(folder, "manifests.yaml")
            path.write_text(yaml.safe_dump_all(documents))
            report = run("kubernetes-validate", "--strict", path)
            self.assertEqual(report.count("passed"), len(documents), report)

            path.write_text(yaml.safe_dump({**documents[0], "misspelt": 1}))
            self.assertRaisesRegex(
                Refused, "misspelt", run, "kubernetes-validate", "--strict", path
            )

    def test_the_server_takes_the_configuration(self) -> None:
        for values in VALUE_SETS:
            with self.subTest(values), TemporaryDirectory() as name:
                documents, folder = render(values), Path(name)
                container, *_ = selected(documents, {}).values()
                config = container["args"][container["args"].index("--config") + 1]
                (folder / config).parent.mkdir()
                (folder / config).write_text(config_text(documents))
                write_secrets(documents, folder / "secrets")
                variables = {one["name"]: "0123456789abcdef" for one in container.get("env", [])}
                self.assertIn("is valid", mmsc_check(folder, config, variables))

    def test_each_service_reaches_a_port_that_listens_and_is_allowed(self) -> None:
        for values in VALUE_SETS:
            documents = render(values)
            listen = tomllib.loads(config_text(documents))["listen"]
            rules = of_kind(documents, "NetworkPolicy")[""]["spec"]["ingress"]
            allowed = [port["port"] for rule in rules for port in rule["ports"]]
            services = of_kind(documents, "Service")
            self.assertCountEqual(services, [*listen, "pods"])
            for name, service in services.items():
                listener = service["spec"]["ports"][0]["targetPort"]
                containers = selected(documents, service["spec"]["selector"])
                roles = selected(documents, {}).keys()
                wanted = roles if name == "pods" else roles & {"ingress", "server"}
                self.assertCountEqual(containers, wanted)
                for container in containers.values():
                    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
                    self.assertEqual(listen[listener], f"0.0.0.0:{ports[listener]}")
                    self.assertIn(ports[listener], allowed)


class Modes(unittest.TestCase):
    def test_embedded_is_one_pod_on_a_volume(self) -> None:
        documents = render("embedded")
        (deployment,) = of_kind(documents, "Deployment").values()
        self.assertEqual(deployment["spec"]["replicas"], 1)
        self.assertEqual(deployment["spec"]["strategy"]["type"], "Recreate")
        self.assertIn("data", of_kind(documents, "PersistentVolumeClaim"))
        mounts = selected(documents, {})["server"]["volumeMounts"]
        (mount,) = (mount["mountPath"] for mount in mounts if mount["name"] == "data")
        data_dir = tomllib.loads(config_text(documents))["server"]["data_dir"]
        self.assertTrue(Path(data_dir).is_relative_to(mount))

    def test_each_role_of_a_cluster_has_its_deployment_and_budget(self) -> None:
        documents = render("cluster")
        budgets = of_kind(documents, "PodDisruptionBudget")
        self.assertCountEqual(budgets, ["ingress", "router", "dispatcher"])
        for role, budget in budgets.items():
            (container,) = selected(documents, budget["spec"]["selector"]["matchLabels"]).values()
            self.assertEqual(container["args"][-2:], ["--role", role])
            self.assertEqual(container["readinessProbe"]["httpGet"]["path"], "/readyz")
            self.assertEqual("lifecycle" in container, role == "ingress")

    def test_values_reach_the_file_as_they_were_written(self) -> None:
        given = yaml.safe_load((CHART / "ci/embedded-values.yaml").read_text())["config"]
        written = tomllib.loads(config_text(render("embedded")))
        for table in ("limits", "mm1", "vasp", "link", "route"):
            # As JSON, since 500.0 == 500.
            texts = [json.dumps(config[table], sort_keys=True) for config in (given, written)]
            self.assertEqual(texts[0], texts[1])
        proxies = tomllib.loads(config_text(render("production")))["proxy_protocol"]
        self.assertEqual(proxies, dict.fromkeys(["mm7", "smtp", "smtps"], ["10.0.8.0/24"]))

    def test_secrets_are_only_in_the_secret_and_a_new_one_replaces_the_pods(self) -> None:
        documents = render("embedded")
        secrets = yaml.safe_load((CHART / "ci/embedded-values.yaml").read_text())["secrets"]
        for secret in secrets.values():
            self.assertNotIn(secret, json.dumps(documents))
        changed = render("embedded", "secrets.admin-token=another")
        self.assertNotEqual(of_kind(documents, "Deployment"), of_kind(changed, "Deployment"))

    def test_autoscalers_own_the_replicas(self) -> None:
        documents = render("production")
        by_backlog = of_kind(documents, "ScaledObject")
        scalers = of_kind(documents, "HorizontalPodAutoscaler") | by_backlog
        for role, deployment in of_kind(documents, "Deployment").items():
            self.assertNotIn("replicas", deployment["spec"])
            target = scalers[role]["spec"]["scaleTargetRef"]
            self.assertEqual(target["name"], deployment["metadata"]["name"])
        self.assertCountEqual(by_backlog, ["router", "dispatcher"])
        trigger = by_backlog["dispatcher"]["spec"]["triggers"][1]["metadata"]
        self.assertEqual(trigger["query"], 'sum(mmsc_waiting_tasks{job="mms/north-mmsc"})')
        self.assertEqual(trigger["threshold"], "1000000")

    def test_monitoring_has_the_one_copy_of_rules_and_dashboards(self) -> None:
        documents = render("production")
        rules = yaml.safe_load((CHART / "rules/alerts.yaml").read_text())
        self.assertEqual(of_kind(documents, "PrometheusRule")[""]["spec"], rules)
        dashboards = {path.name: path.read_text() for path in (CHART / "dashboards").iterdir()}
        shipped = of_kind(documents, "ConfigMap")["dashboards"]["data"]
        self.assertCountEqual(shipped, dashboards)
        for name, text in shipped.items():
            self.assertEqual(json.loads(text), json.loads(dashboards[name]))

        monitor = of_kind(documents, "ServiceMonitor")[""]["spec"]
        labels = of_kind(documents, "Service")["pods"]["metadata"]["labels"]
        self.assertLessEqual(monitor["selector"]["matchLabels"].items(), labels.items())
        (endpoint,) = monitor["endpoints"]
        self.assertEqual(endpoint["scheme"], "https")
        self.assertEqual(endpoint["relabelings"][0]["replacement"], "mms/north-mmsc")

    def test_mistakes_are_refused_by_name(self) -> None:
        mistakes = [
            ("default", "config.admin.token=x", "config.admin.token is a secret"),
            ("default", "config.admin.read_only_token=x", "read_only_token is a secret"),
            ("default", "config.vasp[0].callback_access.password=x", "password is a secret"),
            ("default", "config.vasp[0].callback_headers.X-Api-Key=x", "X-Api-Key is a secret"),
            ("cluster", r"config.cluster.kafka_properties.sasl\.password=x", "is a secret"),
            ("cluster", "config.cluster.content_options.secret_access_key=x", "is a secret"),
            ("default", "config.link[0].url=http://a:b@sms.example.net/", "a secret in its URL"),
            ("default", "config.admin.token_file=secrets/none", "not among `secrets`"),
            ("default", "config.listen.mm7=x", "use `services`"),
            ("default", "mode=cluster", "needs config.cluster"),
            ("cluster", "mode=embedded", "needs `mode: cluster`"),
            ("cluster", "roles.router.replicas=17", "config.cluster.partitions"),
            ("cluster", "roles.router.autoscaling.kind=keda", "keda.prometheusUrl"),
            ("cluster", "roles.router.replica=3", "replica"),
        ]
        for values, setting, cause in mistakes:
            with self.subTest(setting):
                self.assertRaisesRegex(Refused, cause, render, values, setting)
