apiVersion: batch/v1
kind: CronJob
metadata:
  name: afplatform-retrain
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 0
      # A run that hangs would keep all later ones from starting. The next one reports it.
      activeDeadlineSeconds: 82800
      template:
        metadata:
          labels:
            afplatform/client: "true"
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          terminationGracePeriodSeconds: 60
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: retrain
              image: afplatform:0.3.0
              args: [afplatform, retrain, /etc/afplatform/retrain.yaml, --once, --strict, "--scheduler=tcp://afplatform-scheduler:8786"]
              # Addresses for notices go in this secret, as AFPLATFORM_NOTIFY.
              envFrom:
                - secretRef: {name: afplatform}
              resources:
                requests: {cpu: 500m, memory: 4Gi}
                limits: {memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: scratch, mountPath: /tmp}
                - {name: data, mountPath: /data}
                - {name: exports, mountPath: /exports, readOnly: true}
                - {name: settings, mountPath: /etc/afplatform, readOnly: true}
          volumes:
            - {name: scratch, emptyDir: {}}
            - {name: data, persistentVolumeClaim: {claimName: afplatform-data}}
            - {name: exports, persistentVolumeClaim: {claimName: afplatform-exports, readOnly: true}}
            - {name: settings, configMap: {name: afplatform-retrain}}
