{{- /* The embedded pod has none: a budget for one pod either does nothing or blocks every drain. */}}
{{- if eq .Values.mode "cluster" }}
{{- range $role, $values := .Values.roles }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "mmsc.metadata" (list $ $role) | nindent 2 }}
spec:
  maxUnavailable: {{ toJson $values.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "mmsc.roleSelector" (list $ $role) | nindent 6 }}
{{- end }}
{{- end }}
