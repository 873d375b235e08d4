using Kdbus.Core.Commands;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Tests;

/// <summary>An open handle and the process that holds it. Every command goes in as bytes.</summary>
internal sealed class Peer
{
    public const ulong CommandAddress = 0x100, MessageAddress = 0x400;
    public const long DefaultPool = 1 << 20;

    private ulong _nextPrepared = 0x1000;

    public Peer(CommandContext context, Endpoint endpoint, FakeProcess process)
    {
        (Process, Link) = (process, new FakeLink(this));
        Handle = new Handle(context, endpoint, process.Identity, Link);
    }

    public Handle Handle { get; }

    public FakeProcess Process { get; }

    public FakeLink Link { get; }

    public ulong Id { get; private set; }

    public bool IsWaiting { get; private set; }

    /// <summary>A word of the last command's struct, as it is afterwards.</summary>
    public ulong this[int word] => Process.WordAt(CommandAddress, word);

    public Errno RunAt(Command command, ulong address)
    {
        Request result = Handle.Execute(command, address, Process);
        IsWaiting = result.Sent.IsWaiting;
        return result.Refusal.ToErrno();
    }

    public Errno Run(Command command, byte[] bytes)
    {
        Process.Store(CommandAddress, bytes);
        return RunAt(command, CommandAddress);
    }

    /// <summary>Runs a command given its fields after return_flags, which starts as rubbish.</summary>
    public Errno Run(Command command, ulong flags, ulong[] fields, params RawItem[] items) =>
        Run(command, Struct([flags, 0xBAD, .. fields], items));

    /// <summary>Stores a struct for good, so that it can be used again without allocating.</summary>
    public ulong Keep(byte[] bytes)
    {
        Process.Store(_nextPrepared += 0x400, bytes);
        return _nextPrepared;
    }

    public void Close() => Handle.Close();

    public Errno MakeBus(string name, ulong bloomSize = 8, ulong hashes = 1, NodeAccess access = 0, params RawItem[] items) =>
        Run(
        Command.BusMake, (ulong)access, [],
        [Text(ItemType.MakeName, name), Words(ItemType.BloomParameter, bloomSize, hashes), .. items]);

    public Errno MakeEndpoint(string name) => Run(Command.EndpointMake, 0, [], Text(ItemType.MakeName, name));

    public Errno SetPolicy(params RawItem[] items) => Run(Command.EndpointUpdate, 0, [], items);

    public Errno Hello(
        HelloFlags flags = 0, long pool = DefaultPool, MetadataKinds send = 0, MetadataKinds receive = 0, params RawItem[] items)
    {
        Errno result = Run(Command.Hello, (ulong)flags, [(ulong)send, (ulong)receive, 7, 7, (ulong)pool, 7, 7, 7, 7], items);
        Id = result == None ? this[6] : Id;
        return result;
    }

    public Errno Update(params RawItem[] items) => Run(Command.Update, 0, [], items);

    public Errno ByeBye() => Run(Command.ByeBye, 0, []);

    public Errno Free(ulong offset) => Run(Command.Free, 0, [offset]);

    public Errno Acquire(string name = Service, NameFlags flags = 0) => Run(Command.NameAcquire, (ulong)flags, [], Named(name));

    public Errno Release(string name = Service) => Run(Command.NameRelease, 0, [], Named(name));

    public Errno AddMatch(params RawItem[] rules) => Run(Command.MatchAdd, 0, [1], rules);

    public Errno Send(Outgoing message, ulong flags = 0, params RawItem[] items)
    {
        Process.Store(MessageAddress, message.Bytes);
        return Run(Command.Send, flags, [MessageAddress, 7, 7, 7], items);
    }

    public Errno SendSync(Outgoing message) => Send(message, (ulong)SendFlags.SyncReply);

    public Errno TryReceive(ReceiveFlags flags = 0, long priority = 0) =>
        Run(Command.Receive, (ulong)flags, [(ulong)priority, 7, 7, 7, 7]);

    /// <summary>Receives a message and keeps its slice.</summary>
    public Record Receive(ReceiveFlags flags = 0, long priority = 0)
    {
        Ok(TryReceive(flags, priority));
        return new Record(Link.Read(this[5], this[6]).ToArray(), 64);
    }

    /// <summary>Receives and frees everything, and sums it up. Lost messages appear as "dropped N".</summary>
    public string Drain()
    {
        List<string> seen = [];
        while (true)
        {
            Errno result = TryReceive();
            if (this[4] != 0)
                seen.Add($"dropped {this[4]}");
            if (result == EAGAIN)
                return string.Join(", ", seen);
            Ok(result);
            seen.Add(new Record(Take(this[5], this[6]), 64).Summary);
        }
    }

    public Errno TryInfo(ulong id, string name = null, MetadataKinds wanted = 0) =>
        Run(Command.ConnectionInfo, 0, [id, (ulong)wanted, 7, 7], name is null ? [] : [Named(name)]);

    public Record Info(ulong id, string name = null, MetadataKinds wanted = MetadataKinds.All) =>
        TakeInfo(TryInfo(id, name, wanted));

    public Errno TryCreatorInfo(MetadataKinds wanted = 0) => Run(Command.BusCreatorInfo, 0, [99, (ulong)wanted, 7, 7]);

    public Record CreatorInfo(MetadataKinds wanted) => TakeInfo(TryCreatorInfo(wanted));

    public Errno TryList(ListFlags flags = ListFlags.Unique) => Run(Command.List, (ulong)flags, [7, 7]);

    /// <summary>The records as "id" or "id name flags", sorted.</summary>
    public string[] List(ListFlags flags)
    {
        Ok(TryList(flags));
        return [.. Record.Split(Take(this[3], this[4])).Select(bytes => new Record(bytes, 24))
            .Select(info => info.Items is [RawItem name]
                ? $"{info.Header[1]} {name.Text(8)} {(NameFlags)name.Words[0]}"
                : $"{info.Header[1]}")
            .Order(StringComparer.Ordinal)];
    }

    private Record TakeInfo(Errno result)
    {
        Ok(result);
        var info = new Record(Take(this[5], this[6]), 24);
        Assert.Equal((ulong)info.Bytes.Length, info.Header[0]);
        return info;
    }

    private byte[] Take(ulong offset, ulong size)
    {
        byte[] bytes = Link.Read(offset, size).ToArray();
        Ok(Free(offset));
        return bytes;
    }
}
