using Kdbus.Broker.Native.Streams;
using Kdbus.Linux;
using Kdbus.Protocol.Native;

namespace Kdbus.Tests.Streams;

public class StreamFileTests
{
    private const uint Sealable = 2, HugePages = 4;

    [Theory]
    [InlineData(Sealable, true)]
    [InlineData(Sealable | HugePages, false)]
    public void Arena_OfHugePages_IsRefusedSinceReadingItCanFault(uint flags, bool isTaken)
    {
        StreamShape shape = Enumerable.Range(1, 1 << 20).Select(size => new StreamShape(size * 64, 1, 1, 0, default))
            .First(each => each.ArenaSize % (2 << 20) == 0);
        var file = new Descriptor(Libc.memfd_create("arena", flags));

        // A kernel without hugetlbfs makes no such file, and so leaves nothing to take.
        Memfd.Resize(file, shape.ArenaSize);
        Memfd.AddSeals(file, Seals.OnlyMakerWrites);
        Assert.Equal(isTaken, StreamFiles.IsArena(file, shape));
        file.Close();
    }
}
