package peers;

import java.io.IOException;
import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StoreQueryParameters;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.errors.StreamsUncaughtExceptionHandler.StreamThreadExceptionResponse;
import org.apache.kafka.streams.state.QueryableStoreTypes;
import org.apache.kafka.streams.state.Stores;

/** Kafka Streams on the hourly topics. Arguments: brokers, application id, threads, cache MB, topics. */
public final class StreamsPeer {
    public static void main(String[] arguments) throws Exception {
        String brokers = arguments[0];
        String application = arguments[1];
        List<String> topics = List.of(arguments).subList(4, arguments.length);
        try (Admin admin = Admin.create(Map.<String, Object>of("bootstrap.servers", brokers))) {
            Progress progress = new Progress(admin, topics);
            Properties settings = settings(brokers, application, arguments[2], Long.parseLong(arguments[3]));
            KafkaStreams streams = new KafkaStreams(topology(topics, progress), settings);
            streams.setUncaughtExceptionHandler(failure -> {
                failure.printStackTrace();
                Runtime.getRuntime().halt(1);
                return StreamThreadExceptionResponse.SHUTDOWN_CLIENT;
            });
            streams.start();
            Files.writeString(Path.of("result.json"), progress.awaitResult(application));
            writeSums(streams);
            streams.close(Duration.ofSeconds(30));
        }
    }

    /** The topics are keyed by id and equally wide, so a task sees all of its nodes' facts with no repartition. */
    private static Topology topology(List<String> topics, Progress progress) {
        Topology topology = new Topology()
            .addSource("in", new ByteArrayDeserializer(), new ByteArrayDeserializer(), topics.toArray(String[]::new))
            .addProcessor("upsert", () -> new Upsert(progress), "in");
        for (String name : List.of(Upsert.FACTS, Upsert.SUMS)) {
            topology.addStateStore(
                Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore(name), Serdes.Bytes(), Serdes.ByteArray())
                    .withCachingEnabled(),
                "upsert");
        }
        return topology;
    }

    private static Properties settings(String brokers, String application, String threads, long cacheMb) {
        Properties settings = new Properties();
        settings.put("bootstrap.servers", brokers);
        settings.put("application.id", application);
        settings.put("state.dir", Path.of("state").toAbsolutePath().toString());
        settings.put("num.stream.threads", threads);
        settings.put("processing.guarantee", "at_least_once");
        settings.put("commit.interval.ms", 30_000);
        settings.put("statestore.cache.max.bytes", cacheMb << 20);
        settings.put("rocksdb.config.setter", RocksTuning.class);
        settings.put("buffered.records.per.partition", 20_000);
        settings.put("consumer.isolation.level", "read_committed");
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("consumer.check.crcs", false);
        settings.put("consumer.fetch.max.wait.ms", 50);
        settings.put("consumer.receive.buffer.bytes", 1 << 20);
        settings.put("producer.batch.size", 512 << 10);
        settings.put("producer.linger.ms", 100);
        settings.put("producer.buffer.memory", 128L << 20);
        settings.put("producer.compression.type", "lz4");
        settings.put("producer.send.buffer.bytes", 1 << 20);
        return settings;
    }

    private static void writeSums(KafkaStreams streams) throws IOException {
        var sums = streams.store(
            StoreQueryParameters.fromNameAndType(Upsert.SUMS, QueryableStoreTypes.<Bytes, byte[]>keyValueStore()));
        try (var rows = sums.all(); var file = new PrintWriter("bus_sums.csv", StandardCharsets.UTF_8)) {
            rows.forEachRemaining(row -> file.println(
                new String(row.key.get(), StandardCharsets.UTF_8) + "," + new BusSums(row.value).csv()));
        }
    }
}
