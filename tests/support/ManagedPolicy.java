import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Limits of the kind that managed clusters set, for topics whose names begin with "managed". */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        if (!topic.topic().startsWith("managed")) {
            return;
        }
        if (topic.numPartitions() > 8) {
            throw new PolicyViolationException("A topic may have at most 8 partitions.");
        }
        if (topic.configs().containsKey("min.cleanable.dirty.ratio")) {
            throw new PolicyViolationException("min.cleanable.dirty.ratio cannot be set.");
        }
        if (Long.parseLong(topic.configs().getOrDefault("max.message.bytes", "0")) > 8 << 20) {
            throw new PolicyViolationException("max.message.bytes exceeds the limit of 8388608.");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
