using System.Text;

namespace Kdbus.Fuzz.Tests;

/// <summary>Inputs that once showed a fault.</summary>
public sealed class FindingTests
{
    [Fact]
    public void Configuration_WithTextInManyPieces_TakesMemoryInProportion()
    {
        byte[] file = Encoding.ASCII.GetBytes($"<busconfig><type>{Repeat("x<?a?>", 20_000)}</type></busconfig>");
        using var target = Target.Create("configuration");
        long before = GC.GetAllocatedBytesForCurrentThread();
        Assert.True(target.Run(file));
        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 100 * file.Length);
    }

    [Fact]
    public void ServiceFile_WithManyBadLinesBeforeItsGroup_IsSkipped()
    {
        using var target = Target.Create("service");
        Assert.False(target.Run(Encoding.ASCII.GetBytes($"{Repeat("[\n", 100_000)}[D-BUS Service]\nName=a.b\nExec=a")));
    }

    private static string Repeat(string text, int count) => string.Concat(Enumerable.Repeat(text, count));
}
