# Workers on an existing Kafka. Set the image and the brokers, then: kubectl apply --filename deploy/kubernetes
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamdiv
  labels: {app.kubernetes.io/name: streamdiv}
data:
  STREAMDIV_KAFKA: kafka:9092
  # The most workers that can share the load. It is fixed when the topics are created.
  STREAMDIV_KAFKA_PARTITIONS: "12"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamdiv
  labels: {app.kubernetes.io/name: streamdiv}
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: streamdiv}
  template:
    metadata:
      labels: {app.kubernetes.io/name: streamdiv}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8750"
    spec:
      automountServiceAccountToken: false
      # They would be variables that start with STREAMDIV_, like the options.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: streamdiv}
      containers:
        - name: streamdiv
          # Build it from deploy/Dockerfile, and push it to a registry of your own.
          image: registry.example/streamdiv:0.1.0
          ports:
            - {name: http, containerPort: 8750}
          envFrom:
            - configMapRef: {name: streamdiv}
            # STREAMDIV_TOKEN, STREAMDIV_KAFKA_PASSWORD and STREAMDIV_MQTT_PASSWORD.
            - secretRef: {name: streamdiv, optional: true}
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: STREAMDIV_ADVERTISE
              value: http://$(POD_IP):8750
          # Only readiness depends on Kafka and on the restore: a restart would help neither.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          # Requests still arrive for a moment after a pod is told to end. SIGUSR1 has the daemon serve them, and close
          # each connection after its reply, so that no client is connected when SIGTERM comes.
          lifecycle:
            preStop:
              exec:
                command: [sh, -c, "kill -USR1 1 && sleep 10"]
          # Pools may take a third of the memory limit, unless --max-memory-bytes says otherwise.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/streamdiv}
      volumes:
        # The journal is in Kafka. This only remembers, across a restart, which change crashed the process.
        - name: state
          emptyDir: {sizeLimit: 64Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: streamdiv
  labels: {app.kubernetes.io/name: streamdiv}
spec:
  selector: {app.kubernetes.io/name: streamdiv}
  ports:
    - {name: http, port: 8750, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamdiv
  labels: {app.kubernetes.io/name: streamdiv}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: streamdiv}
