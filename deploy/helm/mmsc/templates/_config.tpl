{{/* mmsc.toml: the chart's own keys, and .Values.config. */}}
{{- define "mmsc.config" -}}
{{- $config := deepCopy .Values.config -}}
{{- $listen := dict "mm7" "" "mm1" "" "admin" "" -}}
{{- $proxies := dict -}}
{{- range $name, $service := .Values.services -}}
  {{- if or $service.enabled (hasKey $listen $name) -}}
    {{- $_ := set $listen $name (printf "0.0.0.0:%s" (include "mmsc.port" $name)) -}}
    {{- with $service.proxyProtocolFrom }}{{ $_ := set $proxies $name . }}{{ end -}}
  {{- end -}}
{{- end -}}
{{- $scheme := include "mmsc.scheme" (list . "mm1") -}}
{{- $url := printf "%s://%s-mm1.%s:%v" $scheme (include "mmsc.name" .) .Release.Namespace .Values.services.mm1.port -}}
{{- $own := dict "listen" $listen "mm1" (dict "public_url" $url) -}}
{{- with $proxies }}{{ $_ := set $own "proxy_protocol" . }}{{ end -}}
{{- if eq .Values.mode "embedded" -}}
  {{- $_ := set $own "server" (dict "data_dir" "/var/lib/mmsc/data") -}}
{{- end -}}
{{- range $name, $value := merge $config $own -}}
  {{- $isRepeated := kindIs "slice" $value -}}
  {{- range $table := ternary $value (list $value) $isRepeated -}}
    {{- printf (ternary "[[%s]]\n" "[%s]\n" $isRepeated) $name -}}
    {{- range $key, $entry := $table -}}
      {{- if not (kindIs "invalid" $entry) -}}
        {{- printf "%s = %s\n" $key (include "mmsc.toml" (list $ $name $key $entry)) -}}
      {{- end -}}
    {{- end -}}
    {{- "\n" -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/*
A value as inline TOML. Takes the root, its table's path, its key and itself.
Helm's toToml would write the whole numbers of a values file as floats.
*/}}
{{- define "mmsc.toml" -}}
{{- $root := index . 0 }}{{ $table := index . 1 }}{{ $key := index . 2 }}{{ $value := index . 3 -}}
{{- $items := list -}}
{{- if kindIs "map" $value -}}
  {{- range $name, $inner := $value -}}
    {{- if not (kindIs "invalid" $inner) -}}
      {{- $text := include "mmsc.toml" (list $root (printf "%s.%s" $table $key) $name $inner) -}}
      {{- $items = append $items (printf "%s = %s" (toRawJson $name) $text) -}}
    {{- end -}}
  {{- end -}}
  {{- printf "{ %s }" (join ", " $items) -}}
{{- else if kindIs "slice" $value -}}
  {{- range $value -}}
    {{- $items = append $items (include "mmsc.toml" (list $root $table $key .)) -}}
  {{- end -}}
  {{- printf "[%s]" (join ", " $items) -}}
{{- else -}}
  {{- include "mmsc.checkValue" . -}}
  {{- toRawJson $value -}}
{{- end -}}
{{- end -}}

{{/* Keeps secrets out of the ConfigMap, and finds files that no Secret has. Takes the same. */}}
{{- define "mmsc.checkValue" -}}
{{- $root := index . 0 }}{{ $table := index . 1 }}{{ $key := index . 2 }}{{ $text := toString (index . 3) -}}
{{- $path := printf "config.%s.%s" $table $key -}}
{{- $secretKeys := `(?i)(secret|token|password|password_hash|digest_md5|digest_sha256|private_key|postgres|access_key|key\.pem|sse_customer_key_base64)$` -}}
{{- $secretHeaders := `(?i)auth|key|token|secret|cookie|password` -}}
{{- $isSecret := or (regexMatch $secretKeys $key) (and (hasSuffix "headers" $table) (regexMatch $secretHeaders $key)) -}}
{{- if hasSuffix "_file" $key -}}
  {{- $isKnown := or $root.Values.existingSecrets (hasKey $root.Values.secrets (base $text)) -}}
  {{- if and (hasPrefix "secrets/" $text) (not $isKnown) -}}
    {{- fail (printf "%s names %s, which is not among `secrets`" $path $text) -}}
  {{- end -}}
{{- else if and $isSecret (not (regexMatch `^\$\{\w+\}$` $text)) -}}
  {{- fail (printf "%s is a secret: put it in `secrets`, and write `%s_file: secrets/NAME`" $path $key) -}}
{{- else if regexMatch `(?i)^\w+://([^/]*:[^/]*@|.*[?&](password|token|secret|api_?key)=)` $text -}}
  {{- fail (printf "%s has a secret in its URL: use a password_file" $path) -}}
{{- end -}}
{{- end -}}

{{/* What values.schema.json cannot say, or cannot say clearly. */}}
{{- define "mmsc.checkValues" -}}
{{- $config := .Values.config -}}
{{- if $config.listen }}{{ fail "the chart writes [listen]: use `services`" }}{{ end -}}
{{- if dig "tls" "admin" "client_ca_file" "" $config -}}
  {{- fail "config.tls.admin.client_ca_file would shut out the probes, which have no certificate" -}}
{{- end -}}
{{- if eq .Values.mode "embedded" -}}
  {{- if $config.cluster }}{{ fail "config.cluster needs `mode: cluster`" }}{{ end -}}
{{- else -}}
  {{- if not $config.cluster -}}
    {{- fail "`mode: cluster` needs config.cluster, with kafka, postgres_file and content" -}}
  {{- end -}}
  {{- if not (or (dig "server" "secret_file" "" $config) (dig "server" "secret" "" $config)) -}}
    {{- fail "`mode: cluster` needs config.server.secret_file" -}}
  {{- end -}}
  {{- $partitions := int ($config.cluster.partitions | default 16) -}}
  {{- range $role, $values := .Values.roles -}}
    {{- $scaling := $values.autoscaling -}}
    {{- $most := int (ternary $values.replicas $scaling.maxReplicas (eq $scaling.kind "none")) -}}
    {{- if and (ne $role "ingress") (gt $most $partitions) -}}
      {{- fail (printf "roles.%s: %d pods are more than the %d of config.cluster.partitions" $role $most $partitions) -}}
    {{- end -}}
    {{- if gt (int $scaling.minReplicas) (int $scaling.maxReplicas) -}}
      {{- fail (printf "roles.%s.autoscaling: minReplicas is above maxReplicas" $role) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}
