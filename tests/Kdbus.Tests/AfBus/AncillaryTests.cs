using System.Net.Sockets;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace Kdbus.Tests.AfBus;

public sealed class AncillaryTests : TrafficTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Descriptors_MulticastOverheardAndPeeked_EachGetsItsOwn(bool isAsync)
    {
        var listener = Listen();
        var (sender, member, eavesdropper) = (Admit(listener, join: false), Admit(listener), Admit(listener));
        member.Accepted.AddAddress(new AfBusAddress(1, 1));
        eavesdropper.Accepted.SetEavesdropping(true);
        using (SafeFileHandle first = FileWith(1), second = FileWith(2))
        {
            if (isAsync)
                await sender.Accepted.SendToAsync(AfBusAddress.Multicast(1), default, [first, second]);
            else
                sender.Accepted.SendTo(AfBusAddress.Multicast(1), default, [first, second]);
        }

        foreach (var reader in new[] { member.Client, eavesdropper.Client })
        {
            foreach (var flags in new[] { SocketFlags.Peek, SocketFlags.Peek, SocketFlags.None })
            {
                var packet = isAsync ? await reader.ReceiveFromAsync(default, flags) : reader.ReceiveFrom(default, flags);
                Assert.Equal([1, 2], packet.Descriptors.Select(ReadAndClose));
            }
        }
    }

    [Fact]
    public void Descriptor_OfAConnectionToTheDomain_IsRefused()
    {
        var (client, _) = Admit(Listen());
        using var handle = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        handle.Connect(new UnixDomainSocketEndPoint(Broker.BusPath));

        var refusal = Assert.Throws<BusException>(() => client.SendTo(AfBusAddress.Master, default, [handle.SafeHandle]));
        Assert.Equal(Errno.EOPNOTSUPP, refusal.Errno);
    }

    [Fact]
    public void Descriptors_MoreThanSixteen_AreRefusedAndNothingIsSent()
    {
        var (client, accepted) = Admit(Listen());
        using var file = FileWith(7);

        FailsWith(Errno.EMFILE, () => client.SendTo(AfBusAddress.Master, "17"u8, [.. Enumerable.Repeat<SafeHandle>(file, 17)]));
        client.SendTo(AfBusAddress.Master, "16"u8, [.. Enumerable.Repeat<SafeHandle>(file, 16)]);

        var (text, packet) = Receive(accepted);
        Assert.Equal("16", text);
        Assert.Equal(Enumerable.Repeat(7, 16), packet.Descriptors.Select(ReadAndClose));
    }

    [Fact]
    public async Task Descriptors_256UnreadInOneQueue_HoldTheNextBackFromAll()
    {
        var clients = JoinClients(Listen(), 2);
        using var file = FileWith(7);
        for (int packet = 0; packet < 16; packet++)
            clients[0].SendTo(clients[1].LocalAddress, default, [.. Enumerable.Repeat<SafeHandle>(file, 16)]);
        clients[0].Blocking = false;

        FailsWith(Errno.EAGAIN, () => clients[0].SendTo(AllJoined, default, [file]));
        var send = clients[0].SendToAsync(AllJoined, default, [file]);
        Assert.Empty(TakeAll(clients[0]));

        Assert.Equal(Enumerable.Repeat(7, 16), Receive(clients[1]).Packet.Descriptors.Select(ReadAndClose));
        await send;
        Assert.Equal([7], Receive(clients[0]).Packet.Descriptors.Select(ReadAndClose));
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    public async Task Credentials_EitherEndAsks_ComeWithThePacket(bool senderAsks, bool receiverAsks)
    {
        var clients = JoinClients(Listen(), 3);
        (clients[0].PassCredentials, clients[1].PassCredentials) = (senderAsks, receiverAsks);
        Send(clients[0], AllJoined, "blocking");
        await clients[0].SendToAsync(AllJoined, new byte[1]);

        for (int packet = 0; packet < 2; packet++)
        {
            AssertOurs(senderAsks || receiverAsks, Receive(clients[1]).Packet.Metadata);
            AssertOurs(senderAsks, Receive(clients[2]).Packet.Metadata);
        }
    }

    [Fact]
    public void Credentials_ReceiverNotYetAccepted_ComeUnasked()
    {
        var (listener, client) = (Listen(), NewSocket());
        client.Connect(BusPath);
        Send(client, AfBusAddress.Master, "early");
        var accepted = Keep(listener.Accept());
        Send(client, AfBusAddress.Master, "later");

        AssertOurs(true, Receive(accepted).Packet.Metadata);
        AssertOurs(false, Receive(accepted).Packet.Metadata);
    }

    [Fact]
    public void PeerMetadata_ClientInAnotherProcess_NamesThatEvenAfterItsEnd()
    {
        var listener = Listen();
        AssertOurs(true, Admit(listener).Client.GetPeerMetadata());
        using var peer = new LanePeer([], AppContext.BaseDirectory, "self-passing", BusPath);
        peer.Do("connect");
        var accepted = Keep(listener.Accept());
        var ids = accepted.GetPeerMetadata().ProcessIds.Value;
        Assert.Contains("self-passing", File.ReadAllText($"/proc/{ids.ProcessId}/cmdline"), StringComparison.Ordinal);

        peer.Kill();

        Assert.True(Receive(accepted).Packet.IsEndOfStream);
        Assert.Equal(ids, accepted.GetPeerMetadata().ProcessIds);
    }

    private static void AssertOurs(bool isExpected, Metadata metadata)
    {
        Assert.Equal(isExpected, metadata is not null);
        if (!isExpected)
            return;
        string user = File.ReadLines("/proc/self/status").First(line => line.StartsWith("Uid:", StringComparison.Ordinal));
        Assert.Equal((ulong)Environment.ProcessId, metadata.ProcessIds.Value.ProcessId);
        Assert.Equal(user.Split('\t')[1], $"{metadata.Credentials.Value.UserId}");
    }

    private static int ReadAndClose(SafeFileHandle file)
    {
        using (file)
            return (int)RandomAccess.GetLength(file);
    }

    private SafeFileHandle FileWith(int length)
    {
        File.WriteAllBytes($"{BusPath}.{length}", new byte[length]);
        return File.OpenHandle($"{BusPath}.{length}");
    }
}
