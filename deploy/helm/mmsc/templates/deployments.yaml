{{- $isCluster := eq .Values.mode "cluster" }}
{{- $name := include "mmsc.name" . }}
{{- $scheme := include "mmsc.scheme" (list . "admin") | upper }}
{{- $hasSecrets := or .Values.secrets .Values.existingSecrets }}
{{- range $role, $values := ternary .Values.roles (dict "server" .Values.embedded) $isCluster }}
{{- $selector := include "mmsc.roleSelector" (list $ $role) }}
{{- $listens := eq $role (include "mmsc.listeningRole" $) }}
{{- $annotations := deepCopy $.Values.podAnnotations }}
{{- if $.Values.restartOnChange }}
{{- $_ := set $annotations "checksum/config" (print (include "mmsc.config" $) (toJson $.Values.secrets) | sha256sum) }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "mmsc.metadata" (list $ $role) | nindent 2 }}
    app.kubernetes.io/component: {{ $role }}
spec:
  {{- if $isCluster }}
  {{- if eq $values.autoscaling.kind "none" }}
  replicas: {{ $values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  {{- else }}
  # One process has the data folder at a time.
  replicas: 1
  strategy: {type: Recreate}
  {{- end }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (fromYaml $selector) $.Values.podLabels | toYaml | nindent 8 }}
      annotations: {{ toJson $annotations }}
    spec:
      serviceAccountName: {{ $name }}
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ $.Values.stop.graceSeconds }}
      securityContext: {{ toJson $.Values.podSecurityContext }}
      {{- range $key, $value := pick $.Values "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- with $value }}
      {{ $key }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- with $.Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- if $isCluster }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- $selector | nindent 14 }}
        {{- end }}
      {{- end }}
      containers:
        - name: mmsc
          image: "{{ $.Values.image.repository }}:{{ $.Values.image.tag | default $.Chart.AppVersion }}"
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          # Paths such as secrets/NAME start here.
          workingDir: /etc/mmsc
          args: [serve, --config, config/mmsc.toml{{ if $isCluster }}, --role, {{ $role }}{{ end }}]
          {{- with $.Values.extraEnv }}
          env: {{ toJson . }}
          {{- end }}
          ports:
            {{- range $listener, $service := $.Values.services }}
            {{- if or (eq $listener "admin") (and $listens $service.enabled) }}
            - {name: {{ $listener }}, containerPort: {{ include "mmsc.port" $listener }}}
            {{- end }}
            {{- end }}
          # Liveness leaves the store out, since a restart does not bring a service back.
          startupProbe:
            httpGet: {path: /healthz, port: admin, scheme: {{ $scheme }}}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: admin, scheme: {{ $scheme }}}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: admin, scheme: {{ $scheme }}}
            periodSeconds: 5
            timeoutSeconds: 3
          {{- if and (eq $role "ingress") $.Values.stop.delaySeconds }}
          lifecycle:
            preStop:
              exec:
                command: [sleep, {{ quote $.Values.stop.delaySeconds }}]
          {{- end }}
          resources: {{ toJson $values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/mmsc/config, readOnly: true}
            - {name: temporary, mountPath: /tmp}
            {{- if $hasSecrets }}
            - {name: secrets, mountPath: /etc/mmsc/secrets, readOnly: true}
            {{- end }}
            {{- if not $isCluster }}
            - {name: data, mountPath: /var/lib/mmsc}
            {{- end }}
            {{- range $.Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        - name: temporary
          emptyDir: {sizeLimit: {{ quote $.Values.temporarySpace }}}
        {{- if $hasSecrets }}
        - name: secrets
          projected:
            defaultMode: 288  # 0440
            sources:
              {{- if $.Values.secrets }}
              - secret: {name: {{ $name }}}
              {{- end }}
              {{- range $.Values.existingSecrets }}
              - secret: {{ ternary (dict "name" .) . (kindIs "string" .) | toJson }}
              {{- end }}
        {{- end }}
        {{- if not $isCluster }}
        - name: data
          persistentVolumeClaim:
            claimName: {{ $values.persistence.existingClaim | default (printf "%s-data" $name) }}
        {{- end }}
        {{- range $.Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
