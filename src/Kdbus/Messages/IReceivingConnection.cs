namespace Kdbus.Messages;

/// <summary>What a message needs of the connection that received it.</summary>
internal interface IReceivingConnection
{
    ConnectionId Id { get; }

    void Reply(Lease call, in Payload payload, in SendOptions options);

    ValueTask ReplyAsync(Lease call, in Payload payload, in SendOptions options);

    ValueTask<CredentialsAtConnect?> GetCredentialsAtConnectAsync(ConnectionId peer, bool blocking);
}
