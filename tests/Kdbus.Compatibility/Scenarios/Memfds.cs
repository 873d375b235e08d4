using Microsoft.Win32.SafeHandles;

namespace Kdbus.Compatibility;

/// <summary>A call of bytes, zeroes and part of a memfd, whose reply is all of that in a memfd of the service.</summary>
internal sealed class Memfds() : Scenario("memfds")
{
    private const int Zeroes = 5;
    private const int Start = 100;

    public override Task StartService(BusFolder folder) => Serve(folder, (_, call) =>
    {
        Expect.Equal(PayloadPartKind.Memfd, call.Parts[^1].Kind);
        using SafeFileHandle copy = SealedMemfd.Create(call.Payload);
        call.Reply(PayloadPart.Memfd(copy));
    });

    public override void RunClient(ClientContext context)
    {
        (byte[] head, byte[] content) = (Echo.Pattern(64), Echo.Pattern(3 << 20));
        using BusConnection bus = context.Folder.Connect();
        using SafeFileHandle memfd = SealedMemfd.Create(content);
        PayloadPart[] parts =
            [PayloadPart.Bytes(head), PayloadPart.Zeroes(Zeroes), PayloadPart.Memfd(memfd, Start, content.Length - Start)];

        using Message reply = bus.Call(ServiceName, new Payload(parts));
        Expect.Equal(PayloadPartKind.Memfd, reply.Parts.Single().Kind);
        Expect.Bytes([.. head, .. new byte[Zeroes], .. content.AsSpan(Start)], reply.Payload);
    }
}
