using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Broker.Tests;

/// <summary>Speaks docs/wire-protocol.md step by step, without the library, and is free to get it wrong.</summary>
internal sealed class RawClient : IDisposable
{
    public const int PoolSize = 4 << 20;

    private int _free = ChannelLayout.Data;
    private uint _completionHead;
    private uint _lastTag;

    public RawClient(string path)
    {
        Socket = new RawSocket(path);
        Socket.Write(RawSocket.BytesOf(Handshake.Current));
        (Handshake answer, Descriptor[] descriptors) = Socket.ReadAnswer();
        Assert.Equal(Handshake.Current, answer);
        ChannelFile = Assert.Single(descriptors);
        Mapping.OfFile(ChannelFile, ChannelLayout.Size, Protection.ReadWrite, out Mapping channel).OrThrow("map the channel");
        Channel = channel;
    }

    public RawSocket Socket { get; }

    public Descriptor ChannelFile { get; }

    public Mapping Channel { get; }

    public Descriptor PoolFile { get; private set; } = Descriptor.None;

    public Mapping Pool { get; private set; }

    public ConnectionId Id { get; private set; }

    public ref ChannelHeader Header => ref Channel.At<ChannelHeader>(0);

    public bool HasCompletion => Volatile.Read(ref Header.CompletionTail) != _completionHead;

    public void Hello(MetadataKinds metadata)
    {
        var hello = new HelloCommand { PoolSize = PoolSize, ReceiveMetadata = metadata };
        hello.Header.Flags = (ulong)HelloFlags.AcceptDescriptors;
        ulong address = Put(hello);
        Assert.Equal(Errno.None, Run(Command.Hello, address, SubmissionFlags.WriteBack | SubmissionFlags.Attached));
        Id = Channel.At<HelloCommand>((long)address).Id;
        PoolFile = Assert.Single(Socket.Read(1).Descriptors);
        Mapping.OfFile(PoolFile, PoolSize, Protection.Read, out Mapping pool).OrThrow("map the pool");
        Pool = pool;
    }

    /// <summary>Lays out a struct with its items, fills in its size, and returns its address.</summary>
    public ulong Put<T>(T start, Action<ItemBuffer> addItems = null) where T : unmanaged
    {
        var buffer = new ItemBuffer();
        buffer.AddStruct(start);
        addItems?.Invoke(buffer);
        buffer.At<ulong>(0) = (ulong)buffer.Length;
        buffer.Written.CopyTo(Channel.Span(_free, buffer.Length));
        _free += buffer.Length;
        return (ulong)(_free - buffer.Length);
    }

    public ulong PutName(string name, ulong flags = 0) =>
        Put(new CommandHeader { Flags = flags }, items => items.AddText(ItemType.Name, name));

    public ulong PutSend(ConnectionId to, ulong cookie = 1, Action<ItemBuffer> addItems = null) =>
        Put(new SendCommand { MessageAddress = Put(MessageTo(to, cookie), addItems) });

    /// <summary>A synchronous call that never times out. A cancel descriptor is the first of the attachment.</summary>
    public ulong PutCall(ConnectionId to, ulong cookie = 1, bool hasCancelDescriptor = false)
    {
        MessageHeader call =
            MessageTo(to, cookie) with { Flags = MessageFlags.ExpectReply, DeadlineOrReplyCookie = long.MaxValue };
        var send = new SendCommand { Header = new() { Flags = (ulong)SendFlags.SyncReply }, MessageAddress = Put(call) };
        return Put(send, hasCancelDescriptor ? items => items.Add(ItemType.CancelDescriptor, 0) : null);
    }

    public void Submit(Submission submission, params Descriptor[] attached)
    {
        Patience.Until(
            () => Header.SubmissionTail - Volatile.Read(ref Header.SubmissionHead) < ChannelLayout.SubmissionSlots,
            "there is a slot");
        Channel.At<Submission>(ChannelLayout.SubmissionAt(Header.SubmissionTail)) = submission;
        Interlocked.Increment(ref Header.SubmissionTail);
        if (submission.Flags.HasFlag(SubmissionFlags.Attached))
            Socket.Write([(byte)SocketByte.Attachment], attached);
        else
            Ring();
    }

    /// <summary>Returns the tag.</summary>
    public uint Submit(Command command, ulong address, SubmissionFlags flags = SubmissionFlags.None, params Descriptor[] attached)
    {
        Submit(
            new() { Operation = Operation.Command, Command = command, Address = address, Flags = flags, Tag = ++_lastTag },
            attached);
        return _lastTag;
    }

    public Completion NextCompletion()
    {
        Patience.Until(() => HasCompletion, "a completion comes");
        return Channel.At<Completion>(ChannelLayout.CompletionAt(_completionHead++));
    }

    public Errno Run(Command command, ulong address, SubmissionFlags flags = SubmissionFlags.None, params Descriptor[] attached)
    {
        uint tag = Submit(command, address, flags, attached);
        Completion completion = NextCompletion();
        Assert.Equal(tag, completion.Tag);
        return (Errno)completion.Errno;
    }

    public void Ring() => Socket.Write([(byte)SocketByte.Doorbell]);

    /// <summary>Takes the next offer, in shared memory alone.</summary>
    public Offer Take()
    {
        Patience.Until(() => Volatile.Read(ref Header.OfferTail) != Header.OfferHead, "a message is offered");
        ref Offer offer = ref Channel.At<Offer>(ChannelLayout.OfferAt(Header.OfferHead));
        Assert.Equal(OfferState.Open, Interlocked.CompareExchange(ref offer.State, OfferState.Taken, OfferState.Open));
        Offer taken = offer;
        Interlocked.Increment(ref Header.OfferHead);
        return taken;
    }

    public ulong CookieAt(ulong offset) =>
        MemoryMarshal.Read<MessageHeader>(Pool.Span((long)offset, Unsafe.SizeOf<MessageHeader>())).Cookie;

    public void Release(ulong offset)
    {
        Channel.At<ulong>(ChannelLayout.ReleaseAt(Header.ReleaseTail)) = offset;
        Interlocked.Increment(ref Header.ReleaseTail);
    }

    public void Dispose()
    {
        Socket.Dispose();
        Descriptor.CloseAll([ChannelFile, PoolFile]);
        Channel.Unmap();
        Pool.Unmap();
    }

    private static MessageHeader MessageTo(ConnectionId to, ulong cookie) =>
        new() { Destination = to, Cookie = cookie, PayloadType = PayloadType.Raw };
}
