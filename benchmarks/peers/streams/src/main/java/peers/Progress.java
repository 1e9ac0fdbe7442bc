package peers;

import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.common.TopicPartition;

/** The clock. It runs from the first record until every input offset is committed, which follows the changelogs. */
final class Progress {
    final LongAdder processed = new LongAdder();
    final LongAdder skipped = new LongAdder();

    private final Admin admin;
    private final Map<TopicPartition, Long> ends = new HashMap<>();
    private final Map<Integer, Long> recordsByPartition = new HashMap<>();
    private volatile boolean started;
    private long startNanos;
    private long startCpuNanos;

    Progress(Admin admin, List<String> topics) throws ExecutionException, InterruptedException {
        this.admin = admin;
        for (var topic : admin.describeTopics(topics).allTopicNames().get().values()) {
            for (var info : topic.partitions()) {
                var partition = new TopicPartition(topic.name(), info.partition());
                long end = offset(partition, OffsetSpec.latest());
                long records = end - offset(partition, OffsetSpec.earliest());
                recordsByPartition.merge(info.partition(), records, Long::sum);
                if (records > 0) {
                    ends.put(partition, end);
                }
            }
        }
    }

    long recordsIn(int partition) {
        return recordsByPartition.get(partition);
    }

    void startOnce() {
        if (!started) {
            synchronized (this) {
                if (!started) {
                    startNanos = System.nanoTime();
                    startCpuNanos = cpuNanos();
                    started = true;
                }
            }
        }
    }

    /** Waits for the last commit, and returns the measurements as JSON. */
    String awaitResult(String group) throws ExecutionException, InterruptedException {
        long expected = recordsByPartition.values().stream().mapToLong(Long::longValue).sum();
        while (processed.sum() < expected || !isCommitted(group)) {
            Thread.sleep(10);
        }
        return String.format(
            Locale.ROOT, "{\"records\":%d,\"skipped\":%d,\"seconds\":%f,\"cpu_seconds\":%f}",
            processed.sum(), skipped.sum(), (System.nanoTime() - startNanos) / 1e9, (cpuNanos() - startCpuNanos) / 1e9);
    }

    private boolean isCommitted(String group) throws ExecutionException, InterruptedException {
        var committed = admin.listConsumerGroupOffsets(group).partitionsToOffsetAndMetadata().get();
        return ends.entrySet().stream().allMatch(
            end -> committed.get(end.getKey()) != null && committed.get(end.getKey()).offset() >= end.getValue());
    }

    private long offset(TopicPartition partition, OffsetSpec which) throws ExecutionException, InterruptedException {
        return admin.listOffsets(Map.of(partition, which)).partitionResult(partition).get().offset();
    }

    private static long cpuNanos() {
        return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
    }
}
