using Kdbus.Core.Resources;
using Kdbus.Core.Streams;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Tests;

/// <summary>A peer that opens ports on data streams and never fetches their links.</summary>
internal sealed class FakeStreamClient(FakeHost host, Peer peer) : IStreamClient
{
    public static readonly StreamShape Smallest = new(MaxSampleSize: 1, MaxSubscribers: 1, MaxDepth: 1, History: 0, Flags: 0);

    /// <summary>How many descriptors the subscriber's end of the next link has.</summary>
    public long LinkDescriptors { get; set; } = 1;

    public void Notify(PortId port)
    {
    }

    public (FileToken[] OfPublisher, FileToken[] OfSubscriber)? CreateLinkFiles(QueueTerms terms, FileToken arena) =>
        ([], [.. Enumerable.Range(0, (int)LinkDescriptors).Select(_ => host.Duplicate(Fd.Unsealed))]);

    public Errno Open(string name, StreamShape shape)
    {
        FileToken arena = host.Duplicate(Fd.Sealed);
        Refusal refusal = peer.Handle.Bus.Streams.Open(peer.Handle.Connection, this, Bytes(name), shape, arena, out _).Refusal;
        if (refusal == Refusal.None)
            return None;
        host.Close(arena);
        return refusal.ToErrno();
    }

    public Errno Subscribe(string name) =>
        peer.Handle.Bus.Streams.Subscribe(peer.Handle.Connection, this, Bytes(name), default, out _).Refusal.ToErrno();

    private static byte[] Bytes(string name) => System.Text.Encoding.ASCII.GetBytes(name);
}
