<?xml version="1.0" encoding="UTF-8"?>
<!-- A standard client: authorisation by REGISTER, affiliation, a group message, two refusals and an alert. -->
<scenario name="MCData client">
  <send><![CDATA[
    REGISTER sip:fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:ada@fire.example>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:ada@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd
    Expires: 600
    Content-Type: application/vnd.3gpp.mcdata-info+xml
    Content-Length: [len]

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
  ]]></send>
  <recv response="401" auth="true"/>
  <send><![CDATA[
    REGISTER sip:fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:ada@fire.example>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Contact: <sip:ada@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd
    Expires: 600
    [authentication]
    Content-Type: application/vnd.3gpp.mcdata-info+xml
    Content-Length: [len]

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-access-token type="Normal"><mcdataString>[token]</mcdataString></mcdata-access-token>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="expires=600" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    MESSAGE sip:mcdata-pf@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:mcdata-pf@fire.example>
    Call-ID: [call_id]
    CSeq: 3 MESSAGE
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Content-Type: multipart/mixed;boundary=k3v9
    Content-Length: [len]

    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>group-sds</request-type>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:crew@fire.example</mcdataURI></mcdata-request-uri>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-signalling
    Content-Transfer-Encoding: base64

    [signalling]
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-payload
    Content-Transfer-Encoding: base64

    [payload]
    --k3v9--
  ]]></send>
  <recv response="403"><action>
    <ereg regexp="Warning: 399 [a-z.]+ .120 " search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SUBSCRIBE sip:mcdata-pf@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:mcdata-pf@fire.example>
    Call-ID: [call_id]
    CSeq: 4 SUBSCRIBE
    Contact: <sip:ada@[local_ip]:[local_port];transport=[transport]>
    Event: presence
    Accept: application/pidf+xml
    Expires: 4294967295
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata
    Content-Type: application/vnd.3gpp.mcdata-info+xml
    Content-Length: [len]

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:ada@fire.example</mcdataURI></mcdata-request-uri>
    </mcdata-Params></mcdatainfo>
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"><action>
    <ereg regexp="Subscription-State: active" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send><![CDATA[
    PUBLISH sip:mcdata-pf@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:mcdata-pf@fire.example>
    Call-ID: [call_id]
    CSeq: 5 PUBLISH
    Event: presence
    Expires: 4294967295
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata
    Content-Type: multipart/mixed;boundary=k3v9
    Content-Length: [len]

    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:ada@fire.example</mcdataURI></mcdata-request-uri>
    </mcdata-Params></mcdatainfo>
    --k3v9
    Content-Type: application/pidf+xml

    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcdataPI10="urn:3gpp:ns:mcdataPresInfo:1.0" entity="sip:ada@fire.example">
    <tuple id="urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11"><status>
    <mcdataPI10:affiliation group="sip:crew@fire.example"/>
    </status></tuple><mcdataPI10:p-id>a41</mcdataPI10:p-id></presence>
    --k3v9--
  ]]></send>
  <recv response="200"><action>
    <ereg regexp="SIP-ETag: " search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <recv request="NOTIFY"><action>
    <ereg regexp="status=.affiliated." search_in="msg" check_it="true" assign_to="seen"/>
    <ereg regexp="p-id>a41" search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <send><![CDATA[
    MESSAGE sip:mcdata-pf@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:mcdata-pf@fire.example>
    Call-ID: [call_id]
    CSeq: 6 MESSAGE
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Content-Type: multipart/mixed;boundary=k3v9
    Content-Length: [len]

    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>group-sds</request-type>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:crew@fire.example</mcdataURI></mcdata-request-uri>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-signalling
    Content-Transfer-Encoding: base64

    [signalling]
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-payload
    Content-Transfer-Encoding: base64

    [payload]
    --k3v9--
  ]]></send>
  <recv response="202"/>
  <send><![CDATA[
    MESSAGE sip:mcdata-pf@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:mcdata-pf@fire.example>
    Call-ID: [call_id]
    CSeq: 7 MESSAGE
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Content-Type: multipart/mixed;boundary=k3v9
    Content-Length: [len]

    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>group-sds</request-type>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:nobody@fire.example</mcdataURI></mcdata-request-uri>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-signalling
    Content-Transfer-Encoding: base64

    [signalling]
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-payload
    Content-Transfer-Encoding: base64

    [payload]
    --k3v9--
  ]]></send>
  <recv response="404"><action>
    <ereg regexp="Warning: 399 [a-z.]+ .163 " search_in="msg" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
    MESSAGE sip:mcdata-pf@fire.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:ada@fire.example>;tag=sipp
    To: <sip:mcdata-pf@fire.example>
    Call-ID: [call_id]
    CSeq: 8 MESSAGE
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata
    Content-Type: multipart/mixed;boundary=k3v9
    Content-Length: [len]

    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-request-uri type="Normal"><mcdataURI>sip:crew@fire.example</mcdataURI></mcdata-request-uri>
    <alert-ind type="Normal"><mcdataBoolean>true</mcdataBoolean></alert-ind>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:5d0c7a52-91be-4c1f-8a30-6e2f4b7d9c11</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
    --k3v9
    Content-Type: application/vnd.3gpp.mcdata-location-info+xml

    <location-info xmlns="urn:3gpp:ns:mcdataLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>
    <longitude><threebytes>4194304</threebytes></longitude><latitude><threebytes>4194304</threebytes></latitude>
    </CurrentCoordinate></CurrentLocation></Report></location-info>
    --k3v9--
  ]]></send>
  <recv response="200"/>
  <Reference variables="seen"/>
</scenario>
