namespace Kdbus.Benchmark.Harness;

/// <summary>A new private folder, which is deleted with all that it holds.</summary>
internal sealed class TemporaryFolder : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory("kdbus-bench-").FullName;

    public void Dispose() => Directory.Delete(Path, recursive: true);
}
