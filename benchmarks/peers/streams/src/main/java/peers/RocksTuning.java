package peers;

import java.util.Map;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.BloomFilter;
import org.rocksdb.Cache;
import org.rocksdb.CompressionType;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;

/** Most lookups are for a fact that is not there yet, so both the files and the memtables get bloom filters. */
public final class RocksTuning implements RocksDBConfigSetter {
    private final BloomFilter filter = new BloomFilter(10);
    private final Cache cache = new LRUCache(32L << 20);

    @Override
    public void setConfig(String store, Options options, Map<String, Object> settings) {
        BlockBasedTableConfig table = (BlockBasedTableConfig) options.tableFormatConfig();
        options.setTableFormatConfig(table.setFilterPolicy(filter).setBlockCache(cache));
        options.setWriteBufferSize(32L << 20);
        options.setMemtablePrefixBloomSizeRatio(0.05);
        options.setMemtableWholeKeyFiltering(true);
        options.setCompressionType(CompressionType.NO_COMPRESSION);
        options.setLevel0FileNumCompactionTrigger(10);
    }

    @Override
    public void close(String store, Options options) {
        filter.close();
        cache.close();
    }
}
