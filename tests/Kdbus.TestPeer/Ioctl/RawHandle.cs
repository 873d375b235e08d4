using System.ComponentModel;
using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Linux;
using Kdbus.Protocol;

namespace Kdbus.TestPeer;

/// <summary>A kdbus handle, used through the bare system calls. A failure is a <see cref="Win32Exception"/>.</summary>
internal sealed unsafe class RawHandle(Descriptor descriptor)
{
    public const int PoolSize = 16 << 20;

    private Mapping _pool;
    private MessageHeader _lastReceived;

    public Descriptor Descriptor { get; set; } = descriptor;

    /// <summary>Payloads are then D-Bus messages, given and shown in hexadecimal, and files are one descriptor.</summary>
    public bool SpeaksDBus { get; set; }

    public static int Check(SystemResult result) => result.Failed ? throw new Win32Exception((int)result.Error) : result.Count;

    public ulong Hello(HelloFlags flags, string name = null)
    {
        var hello = new HelloCommand { Header = { Flags = (ulong)flags }, PoolSize = PoolSize, SendMetadata = MetadataKinds.All };
        ulong id = Run(Command.Hello, hello, name).Id.Value;
        Map(PoolSize, Protection.Read);
        return id;
    }

    public void Map(long size, Protection protection) => Check(Mapping.OfFile(Descriptor, size, protection, out _pool));

    public T Run<T>(Command command, T arguments, string name = null) where T : unmanaged
    {
        var buffer = new ItemBuffer();
        buffer.AddStruct(arguments);
        if (name is not null)
            buffer.AddText(ItemType.Name, name);
        buffer.At<CommandHeader>(0).Size = (ulong)buffer.Length;
        fixed (byte* start = buffer.Written)
            Check(Descriptor.Control((uint)command, (nint)start));
        return buffer.At<T>(0);
    }

    /// <summary>Gives the reply of a call. With files, it also passes a descriptor and a memfd that both hold the text.</summary>
    public string Send(MessageHeader header, string name, string text, bool withFiles = false, ulong? vecAddress = null)
    {
        byte[] payload = SpeaksDBus ? Convert.FromHexString(text) : Encoding.UTF8.GetBytes(text);
        using var memfd = SealedMemfd.Create(SpeaksDBus ? "from the raw client"u8 : payload);
        var message = new ItemBuffer();
        fixed (byte* bytes = payload)
        {
            message.AddStruct(header with { PayloadType = SpeaksDBus ? PayloadType.DBus : PayloadType.Raw });
            message.Add(ItemType.PayloadVec, new PayloadVec((ulong)payload.Length, vecAddress ?? (ulong)bytes));
            if (withFiles && !SpeaksDBus)
                message.Add(ItemType.PayloadMemfd, new PayloadMemfd(0, (ulong)payload.Length, (int)memfd.DangerousGetHandle()));
            if (withFiles)
                message.Add(ItemType.Descriptors, (int)memfd.DangerousGetHandle());
            return Submit(message, name);
        }
    }

    /// <summary>Sends a file as vecs of these sizes. Zeroes follow if it is too short.</summary>
    public void SendVecs(MessageHeader header, string name, string path, int[] sizes)
    {
        byte[] payload = new byte[sizes.Sum()];
        using (FileStream file = File.OpenRead(path))
            file.ReadAtLeast(payload, payload.Length, throwOnEndOfStream: false);
        var message = new ItemBuffer();
        fixed (byte* bytes = payload)
        {
            message.AddStruct(header with { PayloadType = SpeaksDBus ? PayloadType.DBus : PayloadType.Raw, Cookie = 1 });
            for (int i = 0, offset = 0; i < sizes.Length; offset += sizes[i++])
                message.Add(ItemType.PayloadVec, new PayloadVec((ulong)sizes[i], (ulong)(bytes + offset)));
            Submit(message, name);
        }
    }

    public string Reply(string text, bool withFiles) =>
        Send(
            new MessageHeader { Destination = _lastReceived.Source, DeadlineOrReplyCookie = _lastReceived.Cookie },
            null, text, withFiles);

    public string Receive()
    {
        Descriptor.Poll(PollEvents.Readable, -1);
        return Read(Run(Command.Receive, default(ReceiveCommand)).Message);
    }

    /// <summary>Completes a message that has its header and payload, and sends it.</summary>
    private string Submit(ItemBuffer message, string name)
    {
        MessageHeader header = message.At<MessageHeader>(0);
        if (name is not null)
            message.AddText(ItemType.DestinationName, name);
        if (header.IsSignal)
            message.Reserve(ItemType.BloomFilter, 8 + 64);
        message.At<MessageHeader>(0).Size = (ulong)message.Length;
        fixed (byte* start = message.Written)
        {
            var send = new SendCommand { Header = { Flags = header.IsCall ? 1UL : 0 }, MessageAddress = (ulong)start };
            MessageInfo reply = Run(Command.Send, send).Reply;
            return header.IsCall ? Read(reply) : "ok";
        }
    }

    private string Show(ReadOnlySpan<byte> bytes) => SpeaksDBus ? Convert.ToHexString(bytes) : Encoding.UTF8.GetString(bytes);

    /// <summary>The text of each vec, memfd and descriptor, joined by '+'.</summary>
    private string Read(MessageInfo info)
    {
        ReadOnlySpan<byte> message = _pool.Span((long)info.Offset, (int)info.Size);
        _lastReceived = MemoryMarshal.Read<MessageHeader>(message);
        List<string> parts = [];
        foreach (Item item in new ItemReader(message[MessageHeader.Length..(int)_lastReceived.Size]))
        {
            if (item.Type == ItemType.PayloadOffset && item.As<PayloadVec>() is var vec)
            {
                parts.Add(Show(message.Slice((int)vec.Location, (int)vec.Size)));
            }
            else if (item.Type is ItemType.PayloadMemfd or ItemType.Descriptors)
            {
                int file = item.Type == ItemType.Descriptors ? item.As<int>() : item.As<PayloadMemfd>().Descriptor;
                parts.Add(File.ReadAllText(Files.PathOf(new(file))));
            }
        }
        Run(Command.Free, new FreeCommand { Offset = info.Offset });
        return string.Join('+', parts);
    }
}
