package peers;

import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Properties;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.sink.v2.DiscardingSink;

/** Flink on the hourly topics, in one process. Arguments: brokers, parallelism, topics. */
public final class FlinkPeer {
    public static void main(String[] arguments) throws Exception {
        var source = KafkaSource.<Fact>builder()
            .setBootstrapServers(arguments[0])
            .setTopics(Arrays.copyOfRange(arguments, 2, arguments.length))
            .setProperties(consumerSettings())
            .setStartingOffsets(OffsetsInitializer.earliest())
            .setBounded(OffsetsInitializer.latest())
            .setValueOnlyDeserializer(new ReadFact())
            .build();
        var flink = StreamExecutionEnvironment.createLocalEnvironment(Integer.parseInt(arguments[1]), settings());
        // Flink gives equal partitions of different topics to different readers, so facts have to be sent on by key.
        flink.fromSource(source, WatermarkStrategy.noWatermarks(), "input")
            .keyBy(fact -> fact.f0, Types.LONG)
            .process(new KeepFacts(), Types.LONG)
            .sinkTo(new DiscardingSink<>());
        flink.execute();
        Files.writeString(Path.of("result.json"), Outcome.json());
        Files.write(Path.of("bus_sums.csv"), Outcome.BUS_SUMS);
        Runtime.getRuntime().halt(0);
    }

    private static Configuration settings() {
        Configuration settings = new Configuration();
        settings.setString("pipeline.object-reuse", "true");
        settings.setString("pipeline.generic-types", "false");
        settings.setString("state.backend.type", "hashmap");
        settings.setString("execution.checkpointing.mode", "AT_LEAST_ONCE");
        settings.setString("execution.checkpointing.interval", "30 s");
        // Otherwise the first checkpoint comes at a random time within the first interval.
        settings.setString("execution.checkpointing.min-pause", "30 s");
        settings.setString("execution.checkpointing.dir", Path.of("checkpoints").toAbsolutePath().toUri().toString());
        settings.setString("restart-strategy.type", "none");
        settings.setString("taskmanager.memory.segment-size", "256 kb");
        for (String address : List.of("jobmanager.bind-host", "taskmanager.bind-host", "rest.bind-address")) {
            settings.setString(address, "127.0.0.1");
        }
        return settings;
    }

    private static Properties consumerSettings() {
        Properties settings = new Properties();
        settings.put("isolation.level", "read_committed");
        settings.put("max.poll.records", "10000");
        settings.put("check.crcs", "false");
        settings.put("fetch.max.wait.ms", "50");
        settings.put("receive.buffer.bytes", "1048576");
        settings.put("register.consumer.metrics", "false");
        settings.put("commit.offsets.on.checkpoint", "false");
        return settings;
    }
}
