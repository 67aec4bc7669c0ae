{{- /* Each pod that joins or leaves pauses its role for a rebalance, so they leave slowly. */}}
{{- define "mmsc.scalingBehavior" -}}
behavior:
  scaleDown:
    stabilizationWindowSeconds: 600
    policies:
      - {type: Pods, value: 1, periodSeconds: 120}
{{- end }}

{{- if eq .Values.mode "cluster" }}
{{- $queries := .Files.Get "rules/backlog.json" | replace "$job" (include "mmsc.job" .) | fromJson }}
{{- range $role, $values := .Values.roles }}
{{- $scaling := $values.autoscaling }}
{{- $target := dict "apiVersion" "apps/v1" "kind" "Deployment" "name" (printf "%s-%s" (include "mmsc.name" $) $role) }}
{{- if eq $scaling.kind "hpa" }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "mmsc.metadata" (list $ $role) | nindent 2 }}
spec:
  scaleTargetRef: {{ toJson $target }}
  minReplicas: {{ $scaling.minReplicas }}
  maxReplicas: {{ $scaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $scaling.cpuPercent }}}
  {{- include "mmsc.scalingBehavior" $ | nindent 2 }}
{{- else if eq $scaling.kind "keda" }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "mmsc.metadata" (list $ $role) | nindent 2 }}
spec:
  scaleTargetRef: {{ toJson $target }}
  minReplicaCount: {{ $scaling.minReplicas }}
  maxReplicaCount: {{ $scaling.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      {{- include "mmsc.scalingBehavior" $ | nindent 6 }}
  triggers:
    - type: cpu
      metricType: Utilization
      metadata: {value: {{ quote $scaling.cpuPercent }}}
    {{- with get $queries $role }}
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: {{ required "scaling by backlog needs keda.prometheusUrl" $.Values.keda.prometheusUrl | quote }}
        query: {{ quote . }}
        threshold: {{ int64 $scaling.backlog | quote }}
      {{- with $.Values.keda.authentication }}
        authModes: {{ quote $.Values.keda.authModes }}
      authenticationRef: {name: {{ quote . }}}
      {{- end }}
    {{- end }}
{{- end }}
{{- end }}
{{- end }}
