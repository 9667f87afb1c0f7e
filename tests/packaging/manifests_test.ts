import assert from "node:assert/strict";
import { parse, parseAllDocuments } from "yaml";
import { readServerSettings, SETTINGS } from "../../server/mod.ts";
import manifest from "../../deno.json" with { type: "json" };
import { ROOT, spawnProgram } from "../support/mod.ts";
import { readDockerfile } from "./dockerfile.ts";

let resources, byKind, pod, container, settings;
const secret = parse(Deno.readTextFileSync(`${ROOT}/k8s/secret.example.yaml`));

Deno.test.beforeAll(async () => {
  const { code, stdout, stderr } = await spawnProgram("kubectl", ["kustomize", `${ROOT}/k8s`])
    .finished;
  assert.equal(code, 0, stderr);
  resources = parseAllDocuments(stdout).map((document) => document.toJS());
  byKind = Object.fromEntries(resources.map((resource) => [resource.kind, resource]));
  pod = byKind.Deployment.spec.template;
  [container] = pod.spec.containers;
  settings = readServerSettings({ ...byKind.ConfigMap.data, RUNTIME_SECRET: "s" });
});

async function validate(resource) {
  const model = await import(`kubernetes-models/${resource.apiVersion}/${resource.kind}`);
  new model[resource.kind](resource).validate();
}

Deno.test("the base renders, and every resource fits its Kubernetes schema", async () => {
  assert.deepEqual(Object.keys(byKind).sort(), [
    "ConfigMap",
    "Deployment",
    "HorizontalPodAutoscaler",
    "NetworkPolicy",
    "PersistentVolumeClaim",
    "PodDisruptionBudget",
    "Service",
  ]);
  for (const resource of [...resources, secret]) await validate(resource);
  const broken = structuredClone(byKind.Deployment);
  broken.spec.replicas = "two";
  await assert.rejects(validate(broken), /replicas/);
});

Deno.test("the resources refer to one another, and only to real settings", () => {
  const { Service, Deployment, NetworkPolicy, PodDisruptionBudget } = byKind;
  for (
    const selector of [
      Service.spec.selector,
      Deployment.spec.selector.matchLabels,
      NetworkPolicy.spec.podSelector.matchLabels,
      PodDisruptionBudget.spec.selector.matchLabels,
    ]
  ) assert.deepEqual(selector, pod.metadata.labels);
  assert.equal(byKind.HorizontalPodAutoscaler.spec.scaleTargetRef.name, Deployment.metadata.name);
  assert.deepEqual(container.envFrom, [
    { configMapRef: { name: byKind.ConfigMap.metadata.name } },
    { secretRef: { name: secret.metadata.name } },
  ]);
  const names = Object.keys({ ...byKind.ConfigMap.data, ...secret.stringData });
  assert.deepEqual(names.filter((name) => !(name in SETTINGS)), []);
  assert.equal(container.image, `howdah:${manifest.version}`);
});

Deno.test("ports 10000 and 8000 both lead to the port that the service listens on", () => {
  assert.deepEqual(container.ports, [{ name: "http", containerPort: settings.PORT }]);
  assert.deepEqual(
    byKind.Service.spec.ports.map(({ port, targetPort }) => [port, targetPort]),
    [[10_000, "http"], [8000, "http"]],
  );
  assert.deepEqual(byKind.NetworkPolicy.spec.ingress[0].ports, [{ port: settings.PORT }]);
});

Deno.test("the pod is the image's user, has no token, and can write only where the image may", () => {
  const { USER, ENTRYPOINT } = readDockerfile();
  const { runAsUser, runAsGroup, runAsNonRoot } = pod.spec.securityContext;
  assert.deepEqual([`${runAsUser}:${runAsGroup}`, runAsNonRoot], [USER[0], true]);
  assert.equal(pod.spec.automountServiceAccountToken, false);
  assert.equal(container.securityContext.readOnlyRootFilesystem, true);
  const mounts = container.volumeMounts.map((mount) => mount.mountPath);
  assert.ok(JSON.parse(ENTRYPOINT[0]).includes(`--allow-write=${mounts}`));
  assert.ok(mounts.includes(settings.BACKUP_DIRECTORY));
  assert.deepEqual(byKind.PersistentVolumeClaim.spec.accessModes, ["ReadWriteMany"]);
});

Deno.test("memory fits every warm function, and the grace period fits a shutdown", () => {
  // The sum in docs/operations.md, under "Sizing".
  const functions = settings.FUNCTION_MAX_WARM * (settings.FUNCTION_MEMORY_MB + 100);
  const [, gibibytes] = /^([\d.]+)Gi$/.exec(container.resources.limits.memory);
  assert.ok(gibibytes * 1024 >= 700 + functions);
  const shutdownMs = settings.SHUTDOWN_DELAY_MS + settings.SHUTDOWN_TIMEOUT_MS + 15_000;
  assert.ok(pod.spec.terminationGracePeriodSeconds * 1000 > shutdownMs);
  assert.ok(settings.SHUTDOWN_TIMEOUT_MS > settings.FUNCTION_TIMEOUT_MS);
});
