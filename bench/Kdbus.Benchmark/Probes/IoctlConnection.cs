using System.Runtime.CompilerServices;
using Kdbus.Protocol;
using Command = Kdbus.Protocol.Command;

namespace Kdbus.Benchmark.Probes;

/// <summary>Just enough of a raw kdbus client to exchange 64-byte messages. It lasts as long as its process.</summary>
internal sealed class IoctlConnection
{
    private const int PoolSize = 16 << 20;
    private const int MessageAt = 128;
    private const int VecAt = MessageHeader.Length + ItemHeader.Length;
    private const int PayloadAt = 256;

    private readonly Descriptor _handle;
    private readonly Mapping _structs;
    private readonly Mapping _pool;

    public IoctlConnection()
    {
        string path = DomainLocation.UserBusIn("/sys/fs/kdbus");
        Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadWrite, out _handle).OrThrow($"open {path}");
        Mapping.OfZeroes(Environment.SystemPageSize, Protection.ReadWrite, out _structs).OrThrow("map memory");
        Id = Run(Command.Hello, new HelloCommand { PoolSize = PoolSize }).Id;
        Mapping.OfFile(_handle, PoolSize, Protection.Read, out _pool).OrThrow("map the pool");
    }

    public ConnectionId Id { get; }

    /// <summary>The payload of the next message.</summary>
    public Span<byte> Outgoing => _structs.Span(PayloadAt, PayloadPattern.SmallSize);

    public ReadOnlySpan<byte> PayloadOf(ulong message) =>
        _pool.Span((long)(message + _pool.At<PayloadVec>((long)message + VecAt).Location), PayloadPattern.SmallSize);

    public ulong Call(ConnectionId callee) =>
        Send(callee, MessageFlags.ExpectReply, Clock.Monotonic + 25_000_000_000, SendFlags.SyncReply).Offset;

    public void Reply(ulong call)
    {
        MessageHeader header = _pool.At<MessageHeader>((long)call);
        Send(header.Source, MessageFlags.None, header.Cookie, SendFlags.None);
    }

    public ulong Receive()
    {
        _handle.Poll(PollEvents.Readable, -1);
        return Run(Command.Receive, default(ReceiveCommand)).Message.Offset;
    }

    public void Free(ulong message) => Run(Command.Free, new FreeCommand { Offset = message });

    private MessageInfo Send(ConnectionId destination, MessageFlags kind, ulong deadlineOrReplyCookie, SendFlags flags)
    {
        _structs.At<MessageHeader>(MessageAt) = new MessageHeader
        {
            Size = VecAt + 16,
            Flags = kind,
            Destination = destination,
            PayloadType = PayloadType.Raw,
            Cookie = 1,
            DeadlineOrReplyCookie = deadlineOrReplyCookie,
        };
        _structs.At<ItemHeader>(MessageAt + MessageHeader.Length) = new ItemHeader(32, ItemType.PayloadVec);
        _structs.At<PayloadVec>(MessageAt + VecAt) =
            new PayloadVec(PayloadPattern.SmallSize, (ulong)_structs.Address + PayloadAt);
        var send = new SendCommand { Header = { Flags = (ulong)flags }, MessageAddress = (ulong)_structs.Address + MessageAt };
        return Run(Command.Send, send).Reply;
    }

    private T Run<T>(Command command, T arguments) where T : unmanaged
    {
        _structs.At<T>(0) = arguments;
        _structs.At<CommandHeader>(0).Size = (ulong)Unsafe.SizeOf<T>();
        _handle.Control((uint)command, _structs.Address).OrThrow("run a kdbus command");
        return _structs.At<T>(0);
    }
}
