using Microsoft.Win32.SafeHandles;

namespace Kdbus.Compatibility;

/// <summary>The service is the master of an AF_BUS. Its two clients send to it, to each other and to a group.</summary>
internal sealed class AfBusPackets() : Scenario("af-bus")
{
    private const ushort Group = 7;

    public override Task StartService(BusFolder folder)
    {
        var listener = new AfBusSocket(AfBusProtocol.Plain, folder.Domain);
        listener.Bind(folder.AfBusPath);
        listener.Listen();
        return OwnThread.Run(() =>
        {
            // A client is cut off when its accepted socket is closed, so these are kept.
            var clients = new List<AfBusSocket>();
            while (true)
            {
                clients.Add(listener.Accept());
                Admit(clients[^1], new AfBusAddress(Group, (ulong)clients.Count));
            }
        });
    }

    public override void RunClient(ClientContext context)
    {
        using AfBusSocket first = Join(context.Folder);
        using AfBusSocket second = Join(context.Folder);
        for (int length = 1; length <= 50; length++)
        {
            byte[] packet = Echo.Pattern(length);
            first.SendTo(second.LocalAddress, packet);
            ExpectPacket(second, first.LocalAddress, packet);

            second.SendToAsync(AfBusAddress.Multicast(Group), packet).AsTask().Wait();
            ExpectPacket(first, second.LocalAddress, packet);
            ExpectPacket(second, second.LocalAddress, packet);
        }
    }

    /// <summary>Answers the client's first packet with the content of the file that came with it.</summary>
    private static void Admit(AfBusSocket client, AfBusAddress address)
    {
        client.Join();
        client.AddAddress(address);

        byte[] buffer = new byte[256];
        using SafeFileHandle file = client.ReceiveFrom(buffer).Descriptors.Single()!;
        client.SendTo(AfBusAddress.Master, buffer.AsSpan(0, RandomAccess.Read(file, buffer, 0)));
    }

    private static AfBusSocket Join(BusFolder folder)
    {
        var socket = new AfBusSocket(AfBusProtocol.Plain, folder.Domain);
        socket.Connect(folder.AfBusPath);

        byte[] content = Echo.Pattern(100);
        using SafeFileHandle file = SealedMemfd.Create(content);
        socket.SendTo(AfBusAddress.Master, "hello"u8, [file]);
        ExpectPacket(socket, AfBusAddress.Master, content);
        return socket;
    }

    private static void ExpectPacket(AfBusSocket receiver, AfBusAddress source, byte[] content)
    {
        byte[] buffer = new byte[256];
        AfBusPacket packet = receiver.ReceiveFrom(buffer);
        Expect.Equal(source, packet.Source);
        Expect.Bytes(content, buffer.AsSpan(0, packet.Length));
    }
}
