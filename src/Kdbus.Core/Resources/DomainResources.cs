using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;

namespace Kdbus.Core.Resources;

/// <summary>What all buses of a domain share, because one thread runs them all.</summary>
internal sealed class DomainResources(IHost host, Limits limits)
{
    public IHost Host { get; } = host;

    public Limits Limits { get; set; } = limits;

    public DeadlineHeap Deadlines { get; } = new();

    public BufferPool Buffers { get; } = new();

    public ObjectPool<FileSet> SpareFileSets { get; } = new();
}
